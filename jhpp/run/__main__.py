import sys

from jhpp.run import main

sys.exit(main())
