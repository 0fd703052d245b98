"""The engine's methods of estimation.

Each file here is one method, and holds it as `METHOD`. The file's name is the method's, with "_"
for "-". A new file needs no registering.
"""
