//! What each stage found.

use std::fmt::{self, Display};

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Pass,
    Fail,
    Skipped,
}

/// One stage's result.
#[derive(Clone, Debug, Serialize)]
pub struct Stage {
    pub name: &'static str,
    #[serde(flatten)]
    pub finding: Finding,
}

#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub status: Status,
    /// What was seen, for people.
    pub lines: Vec<String>,
    /// The same for programs, with units in the names.
    pub figures: serde_json::Map<String, serde_json::Value>,
    /// What to try after a failure, or why the stage was skipped.
    pub advice: Option<String>,
}

impl Finding {
    pub fn pass(lines: impl IntoIterator<Item = String>) -> Self {
        let lines = lines.into_iter().collect();
        Self { status: Status::Pass, lines, figures: Default::default(), advice: None }
    }

    pub fn fail(advice: impl Display) -> Self {
        Self::pass([]).unless(Some(advice))
    }

    pub fn skip(why: impl Display) -> Self {
        Self { status: Status::Skipped, ..Self::fail(why) }
    }

    pub fn figure(mut self, name: &str, value: impl Into<serde_json::Value>) -> Self {
        self.figures.insert(name.into(), value.into());
        self
    }

    /// Fails if there is `advice` to give. The first advice stands.
    pub fn unless(self, advice: Option<impl Display>) -> Self {
        match advice.filter(|_| self.advice.is_none()) {
            Some(advice) => Self { status: Status::Fail, advice: Some(advice.to_string()), ..self },
            None => self,
        }
    }
}

impl Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Finding { status, lines, advice, .. } = &self.finding;
        writeln!(f, "{}", self.name)?;
        lines.iter().try_for_each(|line| writeln!(f, "    {line}"))?;
        let advice = advice.as_deref().unwrap_or_default();
        match status {
            Status::Pass => write!(f, "    pass"),
            Status::Fail => write!(f, "    FAIL: {advice}"),
            Status::Skipped => write!(f, "    skipped: {advice}"),
        }
    }
}
