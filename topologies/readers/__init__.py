"""Readers of other tools' formats. Each fills a draft, which is then validated like a file of our own."""
