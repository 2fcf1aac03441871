//! Holds the features of every dependency steady. It has no code.
