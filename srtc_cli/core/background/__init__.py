"""The background of `standard`: fitted without the objects, and carried between windows."""
