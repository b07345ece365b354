"""Runs the kernels as plain Python at first, and compiled once that pays. The answers are the same."""

import importlib
import logging
import threading
import time
from collections.abc import Callable

from solvers.auto.local_search import OUT_OF_LABELS, best_route
from solvers.auto.mirror import Mirror, mirror_of
from solvers.auto.workspace import Workspace
from solvers.ledger import Ledger
from topologies.model import Network, Node

# A process that searches for less than this never loads Numba.
_PLAIN_BUDGET_S = 0.5

log = logging.getLogger(__name__)

# The arguments of ``best_route`` after the workspace.
Question = tuple[int, int, int, float, float, bool, bool]


class Engine:
    """No search ever waits for the compiler, unless ``load`` is called."""

    def __init__(self, plain_budget_s: float = _PLAIN_BUDGET_S) -> None:
        self.plain_budget_s = plain_budget_s
        self._loading = threading.Lock()
        self._compiled: Callable[..., tuple[int, bool]] | None = None
        self._pack: Callable[[Workspace], Workspace]

    @property
    def is_compiled(self) -> bool:
        return self._compiled is not None

    def load(self) -> None:
        """Compile the kernels, or read them from Numba's cache."""
        with self._loading:
            if self._compiled is not None:
                return
            try:
                from solvers.auto.compiled import compile_for, pack

                sample = mirror_of(Ledger(Network("sample", (Node("sample"),), ())))
                self._pack = pack
                self._compiled = compile_for(pack(sample.workspace))
            except (ImportError, OSError, RuntimeError) as error:  # Such as no folder for the cache.
                log.warning("solver auto stays uncompiled, and so slower: %s", error)

    def load_in_the_background(self) -> None:
        self.plain_budget_s = 0
        # Some libraries use NumPy as soon as it is listed in sys.modules, so it must not load unseen.
        importlib.import_module("numpy")
        # Not a daemon: a process must not end in the middle of a compilation.
        threading.Thread(target=self.load, name="compile auto", daemon=False).start()

    def prepare(self, mirror: Mirror) -> None:
        """Do now what the first search on ``mirror`` would have to."""
        if self._compiled is not None and mirror.packed is None:
            mirror.packed = self._pack(mirror.workspace)

    def run(self, mirror: Mirror, question: Question) -> tuple[int, bool]:
        """Answer as ``best_route`` does, with as many labels as it takes."""
        while True:
            if self._compiled is None:
                answer = self._run_plain(mirror, question)
            else:
                if mirror.packed is None:
                    self.prepare(mirror)
                answer = self._compiled(mirror.packed, *question)
            if answer[0] != OUT_OF_LABELS:
                return answer
            mirror.add_labels()

    def _run_plain(self, mirror: Mirror, question: Question) -> tuple[int, bool]:
        started = time.thread_time()
        answer = best_route(mirror.workspace, *question)
        had_budget = self.plain_budget_s > 0
        self.plain_budget_s -= time.thread_time() - started
        if had_budget and self.plain_budget_s <= 0:
            self.load_in_the_background()
        return answer


ENGINE = Engine()
