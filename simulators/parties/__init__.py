"""The LMO, the DSO and the prosumers as processes of their own, which talk over WebSockets."""
