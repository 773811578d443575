//! What every replica must compute: order, admission, access, finality and signals.

mod access;
mod admission;
mod certified;
mod encoding;
mod finality;
mod immediate;
mod native;
mod order;
mod paged;
mod paths;
mod pitfalls;
mod shortcuts;
mod smoke;
mod support;
mod upgrade;
