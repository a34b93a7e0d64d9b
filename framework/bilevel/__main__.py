import sys

from bilevel.cli.main import main

sys.exit(main())
