//! Rewriting programs so that they certify.
