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
    pub outcome: Outcome,
}

#[derive(Clone, Debug, Serialize)]
pub struct Outcome {
    pub status: Status,
    /// What was seen, for people.
    pub lines: Vec<String>,
    /// The same for programs, with units in the names.
    pub figures: serde_json::Map<String, serde_json::Value>,
    /// What to try after a failure, or why the stage was skipped.
    pub advice: Option<String>,
    pub findings: Vec<Finding>,
}

/// Something in the room or the radio that a run will meet. It fails no stage.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub kind: Kind,
    /// What was found, what that means for a run, and what to do.
    pub summary: String,
    pub meaning: String,
    pub advice: String,
    pub figures: serde_json::Map<String, serde_json::Value>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    FrequencyOffset,
    Compression,
    Motion,
    MainsFlicker,
    Ballast,
    ForeignCarrier,
    ForeignReader,
}

impl Finding {
    pub fn new(kind: Kind, summary: String, meaning: impl Display, advice: impl Display) -> Self {
        let (meaning, advice) = (meaning.to_string(), advice.to_string());
        Self { kind, summary, meaning, advice, figures: Default::default() }
    }

    pub fn figure(mut self, name: &str, value: impl Into<serde_json::Value>) -> Self {
        self.figures.insert(name.into(), value.into());
        self
    }
}

impl Outcome {
    pub fn pass(lines: impl IntoIterator<Item = String>) -> Self {
        let lines = lines.into_iter().collect();
        Self {
            status: Status::Pass,
            lines,
            figures: Default::default(),
            advice: None,
            findings: Vec::new(),
        }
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

    pub fn with_findings(mut self, findings: impl IntoIterator<Item = Finding>) -> Self {
        self.findings.extend(findings);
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
        let Outcome { status, lines, advice, findings, .. } = &self.outcome;
        writeln!(f, "{}", self.name)?;
        lines.iter().try_for_each(|line| writeln!(f, "    {line}"))?;
        for Finding { summary, meaning, advice, .. } in findings {
            writeln!(f, "    found {summary}\n        {meaning}\n        {advice}")?;
        }
        let advice = advice.as_deref().unwrap_or_default();
        match status {
            Status::Pass => write!(f, "    pass"),
            Status::Fail => write!(f, "    FAIL: {advice}"),
            Status::Skipped => write!(f, "    skipped: {advice}"),
        }
    }
}
