"""Readers that behave as a library does on a damaged file. The second process imports them from here."""

import time


def hoard(data, path):
    return len(bytes(2 * 10**9))


def hang(data, path):
    time.sleep(60)
