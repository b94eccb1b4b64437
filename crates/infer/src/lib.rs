//! Inference of annotations.
