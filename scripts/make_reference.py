"""Write models/sardinia.json. LBDP_DATA must name the folder of real data; see data/README.md."""

import os
import sys
from pathlib import Path

import lbdp_bayes as lb

SOURCE = (
    "Estimated by lbdp_bayes from the SardiNIA cohort of older adults with no blood cancer. The "
    "data are those of Fabre, de Almeida et al., The longitudinal dynamics and natural history of "
    "clonal haematopoiesis, Nature 606, 335-342 (2022), CC BY 4.0, "
    "doi:10.6084/m9.figshare.15029118."
)

if __name__ == "__main__":
    if not os.environ.get("LBDP_DATA"):
        sys.exit(__doc__)
    table = Path(os.environ["LBDP_DATA"]) / "ALLvariants_exclSynonymous_Xadj.txt"
    fit = lb.fit(lb.read_cohort(table), seed=1)
    if not fit.diagnostics.ok:
        sys.exit(str(fit.diagnostics))
    fit.reference(SOURCE).save(Path(__file__).parents[1] / "models" / "sardinia.json")
