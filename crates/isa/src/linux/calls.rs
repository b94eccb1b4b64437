//! The numbers of system calls.

use super::Linux;

/// A system call, by Linux's name for it. Calls that differ only in ways that a process with one thread and no files
/// cannot see share a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum LinuxCall {
    Exit,
    Read,
    Write,
    Readv,
    Writev,
    Close,
    Lseek,
    Ioctl,
    Fstat64,
    Fstatat64,
    Statx,
    Brk,
    Mmap,
    Munmap,
    Mprotect,
    Madvise,
    Cacheflush,
    SetThreadArea,
    SetRobustList,
    Futex,
    /// Also `gettid` and `set_tid_address`.
    Getpid,
    /// Also the effective user, and both groups.
    Getuid,
    Uname,
    Getrlimit,
    Prlimit64,
    Getrandom,
    SchedYield,
    ClockGettime,
    ClockGettime64,
    Gettimeofday,
    Nanosleep,
    ClockNanosleep,
    ClockNanosleep64,
    Setitimer,
    Getitimer,
    Alarm,
    Pause,
    Sigaction,
    RtSigaction,
    RtSigprocmask,
    RtSigpending,
    RtSigsuspend,
    Sigaltstack,
    /// Also `tkill`.
    Kill,
    Tgkill,
    Sigreturn,
    RtSigreturn,
    Clone,
}

/// Each call with its numbers on the newer ports, and on MIPS.
#[rustfmt::skip]
const CALLS: &[(LinuxCall, &[u32], &[u32])] = {
    use LinuxCall::*;
    &[
        (Exit,             &[93, 94],             &[4001, 4246]),
        (Read,             &[63],                 &[4003]),
        (Write,            &[64],                 &[4004]),
        (Readv,            &[65],                 &[4145]),
        (Writev,           &[66],                 &[4146]),
        (Close,            &[57],                 &[4006]),
        (Lseek,            &[62],                 &[4019, 4140]),
        (Ioctl,            &[29],                 &[4054]),
        (Fstat64,          &[80],                 &[4215]),
        (Fstatat64,        &[79],                 &[4293]),
        (Statx,            &[291],                &[4366]),
        (Brk,              &[214],                &[4045]),
        (Mmap,             &[222],                &[4210, 4090]),
        (Munmap,           &[215],                &[4091]),
        (Mprotect,         &[226],                &[4125]),
        (Madvise,          &[233],                &[4218]),
        (Cacheflush,       &[259],                &[4147]),
        (SetThreadArea,    &[],                   &[4283]),
        (SetRobustList,    &[99],                 &[4309]),
        (Futex,            &[422, 98],            &[4238, 4422]),
        (Getpid,           &[172, 178, 96],       &[4020, 4222, 4252]),
        (Getuid,           &[174, 175, 176, 177], &[4024, 4049, 4047, 4050]),
        (Uname,            &[160],                &[4122]),
        (Getrlimit,        &[163],                &[4076]),
        (Prlimit64,        &[261],                &[4338]),
        (Getrandom,        &[278],                &[4353]),
        (SchedYield,       &[124],                &[4162]),
        (ClockGettime,     &[113],                &[4263]),
        (ClockGettime64,   &[403],                &[4403]),
        (Gettimeofday,     &[169],                &[4078]),
        (Nanosleep,        &[101],                &[4166]),
        (ClockNanosleep,   &[115],                &[4265]),
        (ClockNanosleep64, &[407],                &[4407]),
        (Setitimer,        &[103],                &[4104]),
        (Getitimer,        &[102],                &[4105]),
        (Alarm,            &[],                   &[4027]),
        (Pause,            &[],                   &[4029]),
        (Sigaction,        &[],                   &[4067]),
        (RtSigaction,      &[134],                &[4194]),
        (RtSigprocmask,    &[135],                &[4195]),
        (RtSigpending,     &[136],                &[4196]),
        (RtSigsuspend,     &[133],                &[4199]),
        (Sigaltstack,      &[132],                &[4206]),
        (Kill,             &[129, 130],           &[4037, 4236]),
        (Tgkill,           &[131],                &[4266]),
        (Sigreturn,        &[],                   &[4119]),
        (RtSigreturn,      &[139],                &[4193]),
        (Clone,            &[220, 435],           &[4120, 4435]),
    ]
};

impl Linux {
    /// The call with this number, if it is known.
    pub fn call(&self, number: u32) -> Option<LinuxCall> {
        self.calls().find(|(_, numbers)| numbers.contains(&number)).map(|(call, _)| call)
    }

    /// The numbers of a call, the usual one first.
    pub fn numbers(&self, wanted: LinuxCall) -> &'static [u32] {
        self.calls().find(|(call, _)| *call == wanted).map_or(&[], |(_, numbers)| numbers)
    }

    fn calls(&self) -> impl Iterator<Item = (LinuxCall, &'static [u32])> {
        CALLS.iter().map(|(call, generic, mips)| (*call, if self.is_mips { *mips } else { *generic }))
    }
}
