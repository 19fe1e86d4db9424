//! `decode`, and the Gen2 receiver under it, on real recordings and on synthesised ones.

mod common;

mod decode {
    mod air;
    mod exchanges;
    mod files;
    mod recordings;
    mod statistics;
    mod untidy;
}
