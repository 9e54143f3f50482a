"""Provisions under IFRS 9 and CECL."""
