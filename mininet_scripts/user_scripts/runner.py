"""``python -m mininet_scripts.user_scripts.runner SCRIPT [ARGS]``: runs it as ``python SCRIPT`` would."""

import runpy
import signal
import sys
import traceback
from pathlib import Path

from mininet_scripts.user_scripts.adaptation import adapt_mininet


def run_script(script: str, *arguments: str) -> None:
    adapt_mininet()
    sys.argv = [script, *arguments]
    sys.path.insert(0, str(Path(script).resolve().parent))
    try:
        runpy.run_path(script, run_name="__main__")
    except Exception as error:
        frames = error.__traceback__
        while frames and frames.tb_frame.f_code.co_filename != script:
            frames = frames.tb_next
        traceback.print_exception(type(error), error, frames)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)


if __name__ == "__main__":
    run_script(*sys.argv[1:])
