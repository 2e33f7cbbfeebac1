//! The structs that the host and the kernels exchange. They mirror those of queues.wgsl and orders.wgsl, which document the
//! fields.

use bytemuck::{Pod, Zeroable};

use crate::engine::MAX_STAGES;

pub const GROUP_SIZE: usize = 64;
pub const MAX_SLOTS: usize = 1 << 18;

/// The *stamp* that a submission adds to the slot number in each row that it returns, so that the host can detect stale
/// rows. It is never zero, and the sum is exact in f32.
pub fn stamp_of(submission: u32) -> u32 {
    (submission % 63 + 1) * MAX_SLOTS as u32
}

/// The struct `Stage` of queues.wgsl.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct StageFacts {
    pub id: u32,
    pub then: u32,
    pub queue_length: u32,
    pub zero: u32,
    pub first_column: u32,
    pub width: u32,
    pub padding: [u32; 2],
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Queue {
    pub tail: u32,
    pub begin: u32,
    pub end: u32,
    pub longest: u32,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Control {
    pub submission: u32,
    pub round: u32,
    pub budget: u32,
    pub attempts: u32,
    pub offered: u32,
    pub chain: u32,
    pub queues: [Queue; MAX_STAGES],
}

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct StageOrder {
    pub is_segment: u32,
    pub is_final: u32,
    pub interval: u32,
    pub limit: u32,
    pub threads: u32,
    pub first_leaving: u32,
    pub leaving: u32,
    pub first_output: u32,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Orders {
    pub submission: u32,
    pub pace: u32,
    pub admitted: u32,
    pub stamp: u32,
    pub stages: [StageOrder; MAX_STAGES],
}
