//! Networks of nodes on virtual time.
