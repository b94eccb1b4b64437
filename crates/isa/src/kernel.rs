//! What Linux's system calls may write, and where a processor's traps go.

use crate::{ConsoleCall, Isa, Vectors, vectors};
use Writes::{Found, Handler, Through};

/// The memory that a system call may write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Writes {
    /// From the addresses in these arguments on, counting from 0.
    Through(&'static [usize]),
    /// Also from addresses that it finds in memory.
    Found,
    /// It installs a signal's handler, or returns from one.
    Handler,
    /// It is not known. The call may also start a thread or move memory.
    Unknown,
}

const NONE: Writes = Through(&[]);

/// Each call with its number in MIPS's o32 and in the generic table, or 0 where it has none.
const CALLS: &[(&str, u32, u32, Writes)] = &[
    ("exit", 4001, 93, NONE),
    ("exit_group", 4246, 94, NONE),
    ("write", 4004, 64, NONE),
    ("writev", 4146, 66, NONE),
    ("pwrite64", 4201, 68, NONE),
    ("open", 4005, 0, NONE),
    ("openat", 4288, 56, NONE),
    ("close", 4006, 57, NONE),
    ("lseek", 4019, 0, NONE),
    ("dup", 4041, 23, NONE),
    ("dup2", 4063, 0, NONE),
    ("dup3", 4327, 24, NONE),
    ("unlink", 4010, 0, NONE),
    ("unlinkat", 4294, 35, NONE),
    ("mkdir", 4039, 0, NONE),
    ("mkdirat", 4289, 34, NONE),
    ("chdir", 4012, 49, NONE),
    ("access", 4033, 0, NONE),
    ("faccessat", 4300, 48, NONE),
    ("fsync", 4118, 82, NONE),
    ("getpid", 4020, 172, NONE),
    ("getppid", 4064, 173, NONE),
    ("gettid", 4222, 178, NONE),
    ("getuid", 4024, 174, NONE),
    ("geteuid", 4049, 175, NONE),
    ("getgid", 4047, 176, NONE),
    ("getegid", 4050, 177, NONE),
    ("kill", 4037, 129, NONE),
    ("tkill", 4236, 130, NONE),
    ("tgkill", 4266, 131, NONE),
    ("sched_yield", 4162, 124, NONE),
    ("brk", 4045, 214, NONE),
    ("munmap", 4091, 215, NONE),
    ("umask", 4060, 166, NONE),
    ("getpgrp", 4065, 0, NONE),
    ("getpgid", 4132, 155, NONE),
    ("setpgid", 4057, 154, NONE),
    ("getsid", 4151, 156, NONE),
    ("setsid", 4066, 157, NONE),
    ("setuid", 4023, 146, NONE),
    ("setgid", 4046, 144, NONE),
    ("setreuid", 4070, 145, NONE),
    ("setregid", 4071, 143, NONE),
    ("setresuid", 4185, 147, NONE),
    ("setresgid", 4190, 149, NONE),
    ("getpriority", 4096, 141, NONE),
    ("setpriority", 4097, 140, NONE),
    ("personality", 4136, 92, NONE),
    ("alarm", 4027, 0, NONE),
    ("pause", 4029, 0, NONE),
    ("sync", 4036, 81, NONE),
    ("syncfs", 4342, 267, NONE),
    ("fdatasync", 4152, 83, NONE),
    ("flock", 4143, 32, NONE),
    ("creat", 4008, 0, NONE),
    ("link", 4009, 0, NONE),
    ("linkat", 4296, 37, NONE),
    ("symlink", 4083, 0, NONE),
    ("symlinkat", 4297, 36, NONE),
    ("rename", 4038, 0, NONE),
    ("renameat", 4295, 38, NONE),
    ("renameat2", 4351, 276, NONE),
    ("rmdir", 4040, 0, NONE),
    ("fchdir", 4133, 50, NONE),
    ("chroot", 4061, 51, NONE),
    ("chmod", 4015, 0, NONE),
    ("fchmod", 4094, 52, NONE),
    ("fchmodat", 4299, 53, NONE),
    ("chown", 4202, 0, NONE),
    ("fchown", 4095, 55, NONE),
    ("fchownat", 4291, 54, NONE),
    ("truncate64", 4211, 45, NONE),
    ("ftruncate64", 4212, 46, NONE),
    ("utime", 4030, 0, NONE),
    ("utimensat", 4316, 88, NONE),
    ("faccessat2", 4439, 439, NONE),
    ("setrlimit", 4075, 164, NONE),
    ("sched_setaffinity", 4239, 122, NONE),
    ("sched_getscheduler", 4161, 120, NONE),
    ("sched_get_priority_max", 4163, 125, NONE),
    ("sched_get_priority_min", 4164, 126, NONE),
    ("socket", 4183, 198, NONE),
    ("bind", 4169, 200, NONE),
    ("listen", 4174, 201, NONE),
    ("connect", 4170, 203, NONE),
    ("shutdown", 4182, 210, NONE),
    ("sendto", 4180, 206, NONE),
    ("sendmsg", 4179, 211, NONE),
    ("eventfd2", 4325, 19, NONE),
    ("epoll_create1", 4326, 20, NONE),
    ("epoll_ctl", 4249, 21, NONE),
    ("mlock", 4154, 228, NONE),
    ("munlock", 4155, 229, NONE),
    ("read", 4003, 63, Through(&[1])),
    ("pread64", 4200, 67, Through(&[1])),
    ("mmap", 4090, 0, Through(&[0])),
    ("mmap2", 4210, 222, Through(&[0])),
    ("madvise", 4218, 233, Writes::Unknown),
    ("_llseek", 4140, 62, Through(&[3])),
    ("time", 4013, 0, Through(&[0])),
    ("times", 4043, 153, Through(&[0])),
    ("gettimeofday", 4078, 169, Through(&[0, 1])),
    ("clock_gettime", 4263, 113, Through(&[1])),
    ("clock_gettime64", 4403, 403, Through(&[1])),
    ("nanosleep", 4166, 101, Through(&[1])),
    ("clock_nanosleep", 4265, 115, Through(&[3])),
    ("clock_nanosleep_time64", 4407, 407, Through(&[3])),
    ("uname", 4122, 160, Through(&[0])),
    ("getcwd", 4203, 17, Through(&[0])),
    ("getrandom", 4353, 278, Through(&[0])),
    ("getrusage", 4077, 165, Through(&[1])),
    ("getrlimit", 4076, 163, Through(&[1])),
    ("prlimit64", 4338, 261, Through(&[3])),
    ("pipe2", 4328, 59, Through(&[0])),
    ("stat64", 4213, 0, Through(&[1])),
    ("lstat64", 4214, 0, Through(&[1])),
    ("fstat64", 4215, 80, Through(&[1])),
    ("fstatat64", 4293, 79, Through(&[2])),
    ("statx", 4366, 291, Through(&[4])),
    ("readlink", 4085, 0, Through(&[1])),
    ("readlinkat", 4298, 78, Through(&[2])),
    ("getdents64", 4219, 61, Through(&[1])),
    ("poll", 4188, 0, Through(&[0])),
    ("ppoll", 4302, 73, Through(&[0, 2])),
    ("ppoll_time64", 4414, 414, Through(&[0, 2])),
    ("_newselect", 4142, 0, Through(&[1, 2, 3, 4])),
    ("pselect6", 4301, 72, Through(&[1, 2, 3, 4])),
    ("pselect6_time64", 4413, 413, Through(&[1, 2, 3, 4])),
    ("wait4", 4114, 260, Through(&[1, 3])),
    ("waitid", 4278, 95, Through(&[2, 4])),
    ("rt_sigprocmask", 4195, 135, Through(&[2])),
    ("recvfrom", 4176, 207, Through(&[1, 4, 5])),
    ("getresuid", 4186, 148, Through(&[0, 1, 2])),
    ("getresgid", 4191, 150, Through(&[0, 1, 2])),
    ("getgroups", 4080, 158, Through(&[1])),
    ("sysinfo", 4116, 179, Through(&[0])),
    ("clock_getres", 4264, 114, Through(&[1])),
    ("clock_getres_time64", 4406, 406, Through(&[1])),
    ("sched_getaffinity", 4240, 123, Through(&[2])),
    ("sched_getparam", 4159, 121, Through(&[1])),
    ("getitimer", 4105, 102, Through(&[1])),
    ("waitpid", 4007, 0, Through(&[1])),
    ("getdents", 4141, 0, Through(&[1])),
    ("socketpair", 4184, 199, Through(&[3])),
    ("accept", 4168, 202, Through(&[1, 2])),
    ("accept4", 4334, 242, Through(&[1, 2])),
    ("getsockname", 4172, 204, Through(&[1, 2])),
    ("getpeername", 4171, 205, Through(&[1, 2])),
    ("epoll_pwait", 4313, 22, Through(&[1])),
    ("statfs64", 4255, 43, Through(&[2])),
    ("fstatfs64", 4256, 44, Through(&[2])),
    ("futex", 4238, 98, Through(&[0, 4])),
    ("futex_time64", 4422, 422, Through(&[0, 4])),
    ("readv", 4145, 65, Found),
    ("preadv", 4330, 69, Found),
    ("recvmsg", 4177, 212, Found),
    ("ioctl", 4054, 29, Found),
    ("signal", 4048, 0, Handler),
    ("sigaction", 4067, 0, Handler),
    ("rt_sigaction", 4194, 134, Handler),
    ("sigreturn", 4119, 0, Handler),
    ("rt_sigreturn", 4193, 139, Handler),
];

/// How many causes a vectored table of RISC-V has slots for.
const INTERRUPTS: u32 = 32;

impl Isa {
    fn system_call(self, number: u32) -> Option<(&'static str, Writes)> {
        if self.has_console_calls() {
            let (call, name) = self.console_call(number)?;
            return Some(match call {
                ConsoleCall::ReadString => (name, Through(&[0])),
                ConsoleCall::Read => (name, Through(&[1])),
                _ => (name, NONE),
            });
        }
        let is_o32 = matches!(self, Isa::Mips(_) | Isa::Paper);
        let found =
            CALLS.iter().find(|(_, o32, generic, _)| number != 0 && number == *if is_o32 { o32 } else { generic });
        found.map(|(name, .., writes)| (*name, *writes))
    }

    /// What the system call with this number may write.
    pub fn writes(self, number: u32) -> Writes {
        self.system_call(number).map_or(Writes::Unknown, |(_, writes)| writes)
    }

    /// Its name, if it is known.
    pub fn system_call_name(self, number: u32) -> Option<&'static str> {
        self.system_call(number).map(|(name, _)| name)
    }

    /// Where traps may go once `vector` is written to the trap vector register, if that is a plain setting.
    pub fn trap_entries(self, vector: u32) -> Option<Vec<u32>> {
        let Vectors { offsets, alignment, bases, .. } = vectors(self);
        if matches!(self, Isa::RiscV(_)) && vector % 4 == 1 {
            return (0..INTERRUPTS).map(|cause| (vector - 1).checked_add(4 * cause)).collect();
        }
        (vector.is_multiple_of(alignment) && bases.contains(&vector))
            .then(|| offsets.iter().map(|it| vector + it).collect())
    }
}
