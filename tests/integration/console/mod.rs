//! Portal links, and the routes that the console calls.

mod actions;
mod overview;
mod portal;
