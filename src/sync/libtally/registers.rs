//! Calls on x86-64 that keep the general registers.
//!
//! A function with an ordinary call in it saves registers on entry, even if the call is never made.
//! Those stores would hold up its atomic operations.

use std::mem::MaybeUninit;

/// `asm!` for a call that may change the vector and mask registers.
macro_rules! call_asm {
    ($($template:literal),+; $($operands:tt)*) => {
        std::arch::asm!(
            $($template,)+
            $($operands)*,
            out("xmm0") _, out("xmm1") _, out("xmm2") _, out("xmm3") _, out("xmm4") _,
            out("xmm5") _, out("xmm6") _, out("xmm7") _, out("xmm8") _, out("xmm9") _,
            out("xmm10") _, out("xmm11") _, out("xmm12") _, out("xmm13") _, out("xmm14") _,
            out("xmm15") _, out("xmm16") _, out("xmm17") _, out("xmm18") _, out("xmm19") _,
            out("xmm20") _, out("xmm21") _, out("xmm22") _, out("xmm23") _, out("xmm24") _,
            out("xmm25") _, out("xmm26") _, out("xmm27") _, out("xmm28") _, out("xmm29") _,
            out("xmm30") _, out("xmm31") _, out("k1") _, out("k2") _, out("k3") _, out("k4") _,
            out("k5") _, out("k6") _, out("k7") _,
        )
    };
}
pub(crate) use call_asm;

#[repr(C)]
struct Call<F, R> {
    run: unsafe extern "C" fn(*mut Self),
    work: F,
    result: MaybeUninit<R>,
}

/// Runs `work`, which must not unwind, at no cost to the paths of the caller that do not.
#[inline(always)]
pub(super) fn aside<F: FnOnce() -> R + Copy, R>(work: F) -> R {
    unsafe extern "C" fn run<F: FnOnce() -> R + Copy, R>(call: *mut Call<F, R>) {
        // SAFETY: this is the `Call` below, which nothing else uses meanwhile.
        let call = unsafe { &mut *call };
        call.result.write((call.work)());
    }
    let mut call = Call { run: run::<F, R>, work, result: MaybeUninit::uninit() };
    // SAFETY: `call_keeping` changes only the registers that are named here, and has `run` write the
    // result. The stack is aligned for a call.
    unsafe {
        call_asm!("call {}"; sym call_keeping, inout("r11") &raw mut call => _);
        call.result.assume_init()
    }
}

/// Calls the function in the first word at `r11`, with that address. It keeps the other general
/// registers, and not the C convention.
#[unsafe(naked)]
unsafe extern "C" fn call_keeping() {
    std::arch::naked_asm!(
        ".cfi_startproc",
        ".irp register, rax, rcx, rdx, rsi, rdi, r8, r9, r10, r11",
        "push \\register",
        ".cfi_adjust_cfa_offset 8",
        ".endr",
        "mov rdi, r11",
        "call [r11]",
        ".irp register, r11, r10, r9, r8, rdi, rsi, rdx, rcx, rax",
        "pop \\register",
        ".cfi_adjust_cfa_offset -8",
        ".endr",
        "ret",
        ".cfi_endproc",
    )
}
