"""Traffic that was asked for. ``service`` offers the ``operations``, which move the ``model`` by ``placing``.

It may use ``routing`` and below, but neither ``flows`` nor ``links``.
"""
