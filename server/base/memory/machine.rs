//! What Linux says of memory: how much this process may have, and how much it has.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

const IF_UNKNOWN: u64 = 8 << 30;

/// The machine's memory, or the limit of its container or service if that is less.
pub fn available() -> u64 {
    available_under(Path::new("/")).unwrap_or(IF_UNKNOWN)
}

fn available_under(root: &Path) -> Option<u64> {
    let number_in = |path: &Path| -> Option<u64> {
        std::fs::read_to_string(path).ok()?.split_whitespace().find_map(|word| word.parse().ok())
    };
    let mut limits = Vec::from_iter(number_in(&root.join("proc/meminfo")).map(|kibibytes| kibibytes * 1_024));
    let groups = std::fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    // Each line is `number:controllers:path`. Version 2 has one line, without controllers.
    for (controllers, group) in groups.lines().filter_map(|line| line.split_once(':')?.1.split_once(':')) {
        let (mount, file) = match controllers {
            "" => ("sys/fs/cgroup", "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("sys/fs/cgroup/memory", "memory.limit_in_bytes")
            }
            _ => continue,
        };
        // A group is bound by each one above it, and a container sees only its own, as the root.
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        limits.extend(groups.filter_map(|group| number_in(&root.join(mount).join(group).join(file))));
    }
    limits.into_iter().min()
}

/// Stays open, so that it can be read when no more files can be.
pub struct Resident(File);

impl Resident {
    pub fn open() -> Option<Self> {
        File::open("/proc/self/status").ok().map(Self)
    }

    /// Without the program's own code, which the system can drop and read again.
    pub fn bytes(&self) -> Option<u64> {
        let mut status = [0; 4_096];
        let length = self.0.read_at(&mut status, 0).ok()?;
        let status = String::from_utf8_lossy(&status[..length]);
        let kibibytes = |name: &str| status.split_once(name)?.1.split_whitespace().next()?.parse::<u64>().ok();
        Some(kibibytes("RssAnon:").or_else(|| kibibytes("VmRSS:"))? * 1_024)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn available_with(files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (path, text) in files.iter().chain(&[("proc/meminfo", "MemTotal: 1000 kB\nMemFree: 5 kB")]) {
            let path = root.path().join(path);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        available_under(root.path())
    }

    #[test]
    fn the_least_limit_counts_whichever_cgroup_sets_it() {
        let service = ("proc/self/cgroup", "0::/system.slice/tessera.service\n");
        let own = "sys/fs/cgroup/system.slice/tessera.service/memory.max";
        assert_eq!(available_with(&[service, (own, "max\n")]), Some(1_024_000));
        assert_eq!(available_with(&[service, (own, "500\n")]), Some(500));
        assert_eq!(available_with(&[service, (own, "500"), ("sys/fs/cgroup/system.slice/memory.max", "40")]), Some(40));
        assert_eq!(available_with(&[("proc/self/cgroup", "0::/\n"), ("sys/fs/cgroup/memory.max", "70")]), Some(70));

        let version_1 = ("proc/self/cgroup", "5:cpu,cpuacct:/other\n4:memory:/docker/1f\n0::/\n");
        let container = "sys/fs/cgroup/memory/memory.limit_in_bytes";
        assert_eq!(available_with(&[version_1, (container, "300")]), Some(300));
        assert_eq!(available_with(&[version_1, (container, "9223372036854771712")]), Some(1_024_000));
        assert_eq!(
            available_with(&[version_1, ("sys/fs/cgroup/memory/docker/1f/memory.limit_in_bytes", "9")]),
            Some(9)
        );
    }
}
