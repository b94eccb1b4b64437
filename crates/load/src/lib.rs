//! Files into memory images.
