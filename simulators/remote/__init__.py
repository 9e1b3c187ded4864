"""The DSO and the prosumers as actors on a Dask cluster."""
