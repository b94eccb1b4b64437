//! The definitions that were extracted from Coq, in a process of their own: see `proof/oracle`.

use crate::export;
use aliasproof_load::Image;
use anyhow::{Context, Result, ensure};
use std::fmt::Debug;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::Path;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};

pub struct Oracle {
    process: Child,
    requests: BufWriter<ChildStdin>,
    answers: BufReader<ChildStdout>,
}

impl Oracle {
    pub fn start(path: &Path) -> Result<Oracle> {
        let started = Command::new(path).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut process = started.with_context(|| format!("cannot start {}", path.display()))?;
        let requests = BufWriter::new(process.stdin.take().context("no pipe to the oracle")?);
        let answers = BufReader::new(process.stdout.take().context("no pipe from the oracle")?);
        Ok(Oracle { process, requests, answers })
    }

    pub fn tell(&mut self, request: &str, contents: impl Debug) -> Result<()> {
        Ok(writeln!(self.requests, "{request}({contents:?})")?)
    }

    /// Makes a request, and tells the oracle what it asks about `image` until it has the answer.
    pub fn ask(&mut self, request: &str, contents: impl Debug, image: Option<&Image>) -> Result<String> {
        self.tell(request, contents)?;
        loop {
            self.requests.flush()?;
            let mut line = String::new();
            ensure!(self.answers.read_line(&mut line)? > 0, "the oracle has stopped");
            let line = line.trim_end();
            let Some((question, number)) = line.strip_prefix('?').and_then(|rest| rest.split_once(' ')) else {
                return Ok(line.to_owned());
            };
            writeln!(
                self.requests,
                "{}",
                export::fact(image.context("the oracle asks about a program")?, question, number.parse()?)?
            )?;
        }
    }
}

impl Drop for Oracle {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
