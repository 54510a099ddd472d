"""The words of labs' headers and labels. They propose a meaning, which the values must bear."""


def words(text: str) -> frozenset[str]:
    """The set of the words in a text."""
    return frozenset(text.split())


# Lower case, without punctuation or filler words. Other things being equal, the earlier one wins.
SYNONYMS = {
    "individual": """individual individualid patient patientid subject subjectid participant
        participantid donor donorid person personid sardid pid eid iid usubjid subjid patientno
        patientnumber ptid mrn upn mouse mouseid animal caseid recordid studyid id""",
    "sample": """sample sampleid tumorsamplebarcode samplename samplebarcode specimen specimenid
        barcode library libraryid sampleidentifier""",
    "clone": "clone cloneid clonename series seriesid trajectory lineage",
    "gene": """gene genesymbol hugosymbol symbol genename generefgene hgncsymbol drivergene
        preferredsymbol""",
    "mutation": """mutation hgvspshort hgvsp proteinchange aachange aachangerefgene protein
        aminoacidchange aachangeensgene proteinvariant pchange variant hgvs mutationid variantid
        mutationname variantname alteration""",
    "cdna": "cdna hgvsc cdnachange nucleotidechange ntchange cdschange cchange dnachange",
    "chromosome": "chromosome chrom chr contig",
    "position": "position pos startposition start startpos genomicposition",
    "ref_allele": "refallele referenceallele",
    "alt_allele": "altallele tumorseqallele2 alternateallele alternativeallele variantallele",
    "sex": "sex gender biologicalsex",
    "age": """age agesample agesampling agevisit agedraw ageblooddraw agecollection sampleage
        visitage patientage agesamplecollection""",
    "baseline_age": """baselineage agebaseline ageenrolment ageenrollment agerecruitment ageentry
        agefirstvisit agefirstsample agebl ageinclusion""",
    "time": "time t",
    "elapsed": """elapsed elapsedtime timeelapsed followup followuptime timefollowup futime
        studytime visittime sampletime timesample""",
    "interval": "interval timeinterval gap timegap delta deltatime deltat timediff timedifference",
    "time_before": "timebefore",
    "date": """sampledate samplingdate collectiondate visitdate drawdate datesample datecollection
        datevisit datesampling datecollected blooddrawdate specimendate date""",
    "birth_date": "birthdate datebirth dob birthday born",
    "baseline_date": "baselinedate datebaseline enrolmentdate enrollmentdate recruitmentdate",
    "visit": """visit visitnumber visitno visitnum visitname timepoint tp wave phase exam
        redcapeventname""",
    "alt": """alt altreads altcount taltcount altcounts altdepth mutcount mutantreads mutreads
        variantreads varreads altreadcount mutantcount variantcount alternatereads nalt adalt altad
        ao vd altallelecount supportingreads readsalt alts mutationreads variantreadcount varcounts
        varcount mutcounts variantcounts""",
    "ref": """ref refreads refcount trefcount refcounts refdepth wtcount wtreads wildtypereads
        referencereads refreadcount wildtypecount referencecount nref adref refad ro
        refallelecount readsref reference refs""",
    "depth": """depth totaldepth tdepth totalcount totalreads readdepth coverage dp totalcoverage
        sequencingdepth totalreadcount cov total""",
    "allele_depths": "ad allelicdepths alleledepths allelicdepth",
    "vaf": """vaf variantallelefrequency variantallelefraction variantallelefreq tumorvaf tvaf
        tumorf varfreq variantfrequency mutantallelefraction mutantallelefrequency tumoraf tumouraf
        tumourvaf alleleburden allelefraction allelefrequency allelefreq af""",
    "cell_fraction": """cellfraction mutantcellfraction clonalfraction clonefraction
        cancercellfraction ccf mcf cellularprevalence cellularfraction cellularfrequency""",
    "count": """count counts cells cellcount ncells numbercells clonesize size populationsize
        population abundance n""",
    "replicate": "replicate rep replicateid technicalreplicate",
    "tissue": """tissue tissuetype sampletype samplesource specimentype celltype compartment
        material""",
    "filter": "filter",
    "copies": "copies ploidy",
    "halved": "halved",
    "censored": "censored",
    "detection_limit": "detectionlimit lod limitdetection",
}
# These often mean something else.
VAGUE = words("id studyid caseid recordid af allelefrequency allelefreq date")
# These mean their role only as a whole header, and not within a longer one.
ONLY_ALONE = words("t n total size population reference ad ro ao vd cov followup")

SIZES = ("alt", "allele_depths", "vaf", "cell_fraction", "count")
MEASUREMENTS = (*SIZES, "ref", "depth")
CLOCKS = ("age", "time", "date", "elapsed", "time_before", "interval")
VARIANT_ROLES = ("gene", "mutation", "cdna", "chromosome", "position", "ref_allele", "alt_allele")

_TIME_UNITS = {
    "years": "year years yr yrs y",
    "months": "month months mo mos mth mths m",
    "weeks": "week weeks wk wks",
    "days": "day days d",
    "hours": "hour hours hr hrs h",
}
TIME_UNIT = {word: unit for unit, spellings in _TIME_UNITS.items() for word in spellings.split()}
UNIT = (
    TIME_UNIT
    | dict.fromkeys(words("percent percentage pct perc"), "percent")
    | dict.fromkeys(words("fraction frac proportion"), "fraction")
)

PERSON = words(
    """individual indiv patient pat pt subject subj participant donor person proband case record
    volunteer mrn upn nhs hospital name initials pseudonym mouse animal"""
)
IDENTIFIER = words("id ids identifier no nr num number code key")
CULTURE = words("flask well culture dish plate colony line clone mouse replicate rep population")
# A measurement or a time with one of these words is derived, or is of something else.
NOT_OURS = words(
    """normal n norm germline control gnom gnomad exac esp pop population kg g max min maximum
    minimum mean median ci lower upper sd se error change delta diff difference ratio fold log
    predicted fitted expected threshold cutoff limit lod group category bin fwd rev forward reverse
    afr amr eas eur sas nfe fin asj oth death birth"""
)
# A difference with one of these words is of sizes, and not of times.
OF_SIZES = words("vaf af ccf fraction frequency reads depth size growth fitness")
PLACE = words("site center centre cohort")
# A column with one of these words describes the assay, the visit or the variant.
NOT_A_PERSON = PLACE | words(
    """batch run lane plate well panel kit assay flowcell library cycle dose arm type class
    exon intron transcript cosmic dbsnp rs entrez variant mutation gene chr position end
    stage grade score instance instrument version build family tier feature probe amplicon"""
)
# A date with one of these words is not when the blood was drawn.
NOT_THE_DRAW = words(
    """run seq sequencing sequenced report reported analysis extraction extracted received library
    entry entered processed processing shipped export modified"""
)
SAMPLING = words("sample sampling collection draw visit blood specimen follow followup sequencing")
EARLY = words("baseline bl pre before initial start entry screening diagnosis dx")
LATE = words("follow followup fu post after last latest final end relapse remission progression")

TISSUES = {
    "blood": "blood|pb|wb|(peripheral|whole) blood|blood derived.*",
    "marrow": "bm|bma|(bone )?marrow( aspirate)?|bm ?mn?cs?",
    "buffy coat": "buffy( coat)?",
    "mononuclear cells": "pbmcs?|mncs?",
    "granulocytes": "gran(ulocyte)?s?|neutrophils?",
    "plasma": "plasma|c[ft]dna",
    "saliva": "saliva|buccal( swab)?",
    "T cells": "t ?cells?|cd3\\+?",
    "B cells": "b ?cells?|cd19\\+?",
    "monocytes": "monocytes?|cd14\\+?",
    "progenitors": "hspcs?|cd34\\+?",
    "skin": "skin|nails?|hair|fibroblasts?",
    "tumour": "tumou?r",
    "normal": "(matched )?normal",
}
