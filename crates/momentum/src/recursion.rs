//! The arithmetic of one momentum step, on plain vectors.

/// The coefficients of a momentum step, for callers that compute their own mini-batch direction,
/// such as the gradient of a likelihood. [`Momentum`](crate::Momentum) takes this step too.
///
/// ```
/// use sketchmo_momentum::Recursion;
///
/// // Minimise (w − 3)²/2, whose direction of descent is 3 − w.
/// let step = Recursion::nesterov(0.1, 0.5);
/// let mut w = [0.0];
/// let mut z = w;
/// for _ in 0..200 {
///     let direction = [3.0 - w[0]];
///     step.apply(&mut w, &mut z, &direction);
/// }
/// assert!((w[0] - 3.0).abs() < 1e-12);
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Recursion {
    pub(crate) alpha: f64,
    pub(crate) beta: f64,
    pub(crate) omega: f64,
}

impl Recursion {
    /// Nesterov's step: ω = α.
    pub fn nesterov(alpha: f64, beta: f64) -> Self {
        Self { alpha, beta, omega: alpha }
    }

    /// The heavy-ball step: ω = 0.
    pub fn heavy_ball(alpha: f64, beta: f64) -> Self {
        Self { alpha, beta, omega: 0.0 }
    }

    /// With d = `direction`: z_next = w + ω·d, then w ← w + α·d + β·(z_next − z) and z ← z_next.
    /// Start with z = w. The three slices have one length.
    pub fn apply(&self, w: &mut [f64], z: &mut [f64], direction: &[f64]) {
        for ((w, z), d) in w.iter_mut().zip(z).zip(direction) {
            let z_next = *w + self.omega * d;
            *w += self.alpha * d + self.beta * (z_next - *z);
            *z = z_next;
        }
    }
}
