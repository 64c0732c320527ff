"""Labelled sets, Lightning modules, cross-validation and ONNX export. Needs the `train` extra."""
