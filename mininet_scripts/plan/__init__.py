"""What a lab is to be made of: its switches, hosts, radios and daemons, with their names and addresses.

It starts nothing, and uses no other folder of the lab.
"""
