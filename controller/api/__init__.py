"""The HTTP API, the metrics and the web page.

It may use the core and all below it, and changes them only through the driver.
"""
