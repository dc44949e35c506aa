"""python -m cilsweep"""

import sys

from cilsweep.cli import main

sys.exit(main())
