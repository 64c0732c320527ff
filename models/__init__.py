"""The shipped ONNX models and the weights that fine-tuning starts from."""
