"""`python -m lbdp_bayes` is the `lbdp` command."""

from lbdp_bayes.cli import main

raise SystemExit(main())
