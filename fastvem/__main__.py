"""python -m fastvem."""

import sys

from fastvem.cli._main import main

sys.exit(main())
