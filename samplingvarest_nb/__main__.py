"""``python -m samplingvarest_nb``."""

from .cli import main

if __name__ == "__main__":
    main()
