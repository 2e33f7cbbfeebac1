//! Tests of the built program, as its users run it. One binary, so that it is linked once.

mod bad_input;
mod cards;
mod durability;
mod figures;
mod framing;
mod hosts;
mod known_answers;
mod library;
mod outputs;
mod programs;
mod results;
mod shards;
mod studies;
mod support;
mod switches;
mod xppaut;
