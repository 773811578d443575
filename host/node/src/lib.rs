//! A drp node to embed: storage, network and objects.
