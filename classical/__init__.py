"""Signal processing on arrays. Nothing here touches a file or a model.

Time runs along the last axis, so several leads are ``(leads, samples)``.
"""
