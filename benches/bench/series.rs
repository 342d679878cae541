//! One figure, measured once in each round.

#[derive(Clone, Default)]
pub struct Series(Vec<f64>);

impl FromIterator<f64> for Series {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Series {
        Series(values.into_iter().collect())
    }
}

impl Series {
    pub fn push(&mut self, value: f64) {
        self.0.push(value);
    }

    /// Round by round, so that a slow spell of the machine weighs on both sides.
    pub fn over(&self, yardstick: &Series) -> Series {
        self.0.iter().zip(&yardstick.0).map(|(ours, theirs)| ours / theirs).collect()
    }

    pub fn quantile(&self, share: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        sorted[((sorted.len() - 1) as f64 * share).round() as usize]
    }

    pub fn show(&self, what: &str) {
        println!("{}", self.line(what));
    }

    pub fn at_most(&self, what: &str, target: f64) {
        self.judge(what, target, self.quantile(0.5) <= target);
    }

    pub fn at_least(&self, what: &str, target: f64) {
        self.judge(what, target, self.quantile(0.5) >= target);
    }

    fn judge(&self, what: &str, target: f64, is_met: bool) {
        let verdict = if is_met { "met" } else { "MISSED" };
        println!("{}  target {target}: {verdict}", self.line(what));
    }

    fn line(&self, what: &str) -> String {
        let [low, median, high] = [0.0, 0.5, 1.0].map(|share| self.quantile(share));
        let places = (2.0 - median.log10().floor()).clamp(0.0, 3.0) as usize;
        format!("  {what:<46}{median:>8.places$} ({low:.places$} to {high:.places$})")
    }
}
