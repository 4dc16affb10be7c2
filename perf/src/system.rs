//! What the operating system tells us: cores, affinity and resident memory.

use std::fs;
use std::num::NonZero;
use std::sync::LazyLock;
use std::thread;
use std::time::Duration;

/// The number of threads that this process can run at once.
pub fn cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| thread::available_parallelism().map_or(1, NonZero::get));
    *CORES
}

/// The processor's name.
pub fn processor() -> String {
    proc_field("/proc/cpuinfo", "model name").unwrap_or_else(|| "unknown processor".into())
}

/// The bytes of this process that are in memory now, or 0 where the system does not say.
pub fn resident_bytes() -> u64 {
    // Unlike the counters in `status`, this figure is exact.
    kibibytes("/proc/self/smaps_rollup", "Rss")
}

/// The most bytes that this process has had in memory, or 0 where the system does not say.
pub fn peak_resident_bytes() -> u64 {
    kibibytes("/proc/self/status", "VmHWM")
}

/// The bytes of address space that this process has, or 0 where the system does not say.
pub fn mapped_bytes() -> u64 {
    kibibytes("/proc/self/status", "VmSize")
}

fn kibibytes(file: &str, name: &str) -> u64 {
    proc_field(file, name)
        .and_then(|text| text.trim_end_matches(" kB").parse::<u64>().ok())
        .map_or(0, |amount| amount * 1024)
}

fn proc_field(file: &str, name: &str) -> Option<String> {
    fs::read_to_string(file).ok()?.lines().find_map(|line| {
        let (key, value) = line.split_once(':')?;
        (key.trim() == name).then(|| value.trim().to_owned())
    })
}

/// Confines the calling thread to the `index`th core that it may use, wrapping around.
#[cfg(target_os = "linux")]
pub fn pin_to_core(index: usize) {
    let size = size_of::<libc::cpu_set_t>();
    // SAFETY: an all-zero `cpu_set_t` is the empty set, both calls get its true size, and every
    // core number is below `CPU_SETSIZE`.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        if libc::sched_getaffinity(0, size, &mut set) != 0 {
            return;
        }
        let allowed = (0..libc::CPU_SETSIZE as usize).filter(|&core| libc::CPU_ISSET(core, &set));
        if let Some(core) = allowed.cycle().nth(index) {
            libc::CPU_ZERO(&mut set);
            libc::CPU_SET(core, &mut set);
            libc::sched_setaffinity(0, size, &set);
        }
    }
}

/// Does nothing: threads are pinned on Linux only.
#[cfg(not(target_os = "linux"))]
pub fn pin_to_core(_index: usize) {}

/// What a thread has done so far.
pub struct ThreadUsage {
    /// Its time on a core.
    pub ran: Duration,
    /// The times that it gave up its core to wait for something.
    pub sleeps: u64,
}

/// The calling thread's usage, where the system says.
pub fn thread_usage() -> Option<ThreadUsage> {
    #[cfg(target_os = "linux")]
    // SAFETY: both structures are plain integers, which the calls fill in.
    unsafe {
        let (mut time, mut usage): (libc::timespec, libc::rusage) = std::mem::zeroed();
        if libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) == 0
            && libc::getrusage(libc::RUSAGE_THREAD, &mut usage) == 0
        {
            let ran = Duration::new(time.tv_sec as u64, time.tv_nsec as u32);
            return Some(ThreadUsage { ran, sleeps: usage.ru_nvcsw as u64 });
        }
    }
    None
}
