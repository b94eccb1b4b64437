//! Decoders, encoders and calling conventions.
