"""``flowloom run``: a user's own Mininet script, unchanged, in a sealed lab with the controller.

``supervisor`` runs in the lab's own process. The rest runs in the script's, and uses only Mininet.
"""
