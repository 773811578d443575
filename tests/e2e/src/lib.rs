//! Starts `drp` processes and talks to them.
