"""``python -m flowloom``: the same as the ``flowloom`` command."""

import sys

if __name__ == "__main__":
    # -m puts the working folder first on the path, where a user's controller.py would hide our package.
    if not sys.flags.safe_path:
        del sys.path[0]

    from flowloom.cli import main

    main()
