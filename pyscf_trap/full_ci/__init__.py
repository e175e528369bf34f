"""The steps of a full CI, which its front end and the studies share."""
