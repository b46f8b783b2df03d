//! Fits shared by a team, whose processes are played by threads.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};

use sketchmo::MethodName::*;
use sketchmo::linalg::Team;
use sketchmo::{BetaRule, Family, Fit, KernelRidge, Progress, Stop};

use super::kernel_ridge::exact;
use super::*;

/// A channel to and from each member. One that leaves early makes the others panic.
pub(super) struct Member {
    rank: usize,
    to: Vec<Sender<Vec<f64>>>,
    from: Mutex<Vec<Receiver<Vec<f64>>>>,
}

impl Team for Member {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.to.len()
    }

    fn sum(&self, values: &mut [f64]) {
        let parts = self.exchange(vec![values.to_vec(); self.size()]);
        assert!(parts.iter().all(|part| part.len() == values.len()), "the calls do not match");

        for (i, value) in values.iter_mut().enumerate() {
            *value = parts.iter().map(|part| part[i]).sum();
        }
    }

    fn exchange(&self, outgoing: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
        let from = self.from.try_lock().expect("two threads made collective calls at once");
        self.to.iter().zip(outgoing).for_each(|(to, message)| to.send(message).unwrap());
        from.iter().map(|from| from.recv().unwrap()).collect()
    }
}

pub(super) fn on_team<T: Send>(size: usize, job: impl Fn(&Member) -> T + Sync) -> Vec<T> {
    let mut senders = vec![Vec::new(); size];
    let mut receivers = Vec::new();
    for _ in 0..size {
        let connect = |to: &mut Vec<_>| {
            let (sender, receiver) = channel();
            to.push(sender);
            receiver
        };

        receivers.push(Mutex::new(senders.iter_mut().map(connect).collect()));
    }
    std::thread::scope(|scope| {
        let job = &job;
        let ends = senders.into_iter().zip(receivers).enumerate();
        let spawn = |(rank, (to, from))| scope.spawn(move || job(&Member { rank, to, from }));
        let members: Vec<_> = ends.map(spawn).collect();
        members.into_iter().map(|member| member.join().unwrap()).collect()
    })
}

/// Each member gets a pool of its own, as a process has.
fn fit(options: &Options, data: &(Matrix, Matrix), control: Control<'_>) -> Result<Fit, Error> {
    let (x, y) = data;
    let estimator = KernelRidge::new(Family::Rbf).gamma(0.5).options(options.clone().threads(1));
    estimator.fit_with(x, y, None, control)
}

#[test]
fn a_team_fits_the_model_of_one_process() {
    let data = data(301);
    let expected = exact(&Family::Rbf, 0.5, 1.0, &data.0, &data.1, &data.0);
    let blocks = |method| options().method(method).block_size(48).batch_size(4);

    for options in [
        blocks(Cd).beta(BetaRule::Simple),
        blocks(Cd).batch_size(2).rank(24),
        blocks(Cdpp),
        options().method(Cg).rank(40),
        options().method(NeighbourCg).block_size(32).rank(24),
        blocks(ChainedCd).rank(40),
        options(),
    ] {
        for size in [2, 3] {
            let fits =
                on_team(size, |team| fit(&options, &data, Control::new().team(team)).unwrap());
            for fit in &fits {
                assert!(fit.report.converged(), "{:?}", fit.report);
                assert_eq!(fit.model.coefficients(), fits[0].model.coefficients());
                assert_eq!(fit.report.passes, fits[0].report.passes);
            }

            assert_close(&fits[0].model.predict(&data.0).unwrap(), &expected, 1e-8);
        }
    }
}

#[test]
fn a_team_draws_the_blocks_of_one_process() {
    let data = data(200);
    for method in [Cd, Cdpp] {
        let options = options().method(method).block_size(32).batch_size(5).max_iterations(6);
        let alone = fit(&options, &data, Control::new()).unwrap().model;

        for fit in on_team(3, |team| fit(&options, &data, Control::new().team(team)).unwrap()) {
            assert_close(fit.model.coefficients(), alone.coefficients(), 1e-11);
        }
    }
}

#[test]
fn one_members_observer_stops_them_all() {
    let data = data(100);
    let options = options().method(Cd).block_size(4).batch_size(3);
    let reports = on_team(3, |team| {
        let mut stop = |progress: &Progress<'_>| match (team.rank, progress.iterations) {
            (1, 5) => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        };

        fit(&options, &data, Control::new().team(team).observer(&mut stop)).unwrap().report
    });
    assert!(
        reports.iter().all(|report| (report.stop, report.iterations) == (Stop::Interrupted, 5))
    );
}

#[test]
fn members_with_different_data_all_get_an_error() {
    let outcomes =
        on_team(2, |team| fit(&options(), &data(20 + team.rank), Control::new().team(team)));
    assert!(outcomes.iter().all(Result::is_err));
}

#[test]
fn a_team_evaluates_each_held_out_row_once() {
    const FAR: f64 = 50.0;
    let (x, y) = data(30);
    let held_out = Matrix::from_fn(11, 3, |i, j| FAR + (i + j) as f64);

    // Only the calls with a held-out row are counted.
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&calls);
    let kernel = Family::Custom(Arc::new(move |a: &[f64], b: &[f64]| {
        counter.fetch_add(usize::from(a[0].max(b[0]) >= FAR), Relaxed);
        1.0 / (1.0 + a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>())
    }));
    let estimator = KernelRidge::new(kernel).standardize(false).options(options().threads(1));

    let score = |team: &Member| {
        let control = Control::new().team(team);
        let search = estimator.search((&x, &y, None), (&[], &[1.0]), (&held_out, &norm), control);
        let search = search.unwrap();
        (search.trials[0].loss, search.fit.model.predict_shared(&held_out, team).unwrap())
    };

    let (loss, predictions) = on_team(1, score).remove(0);
    let calls_alone = calls.swap(0, Relaxed);

    for (shared_loss, shared) in on_team(3, score) {
        assert_close(&shared, &predictions, 1e-9);
        assert!((shared_loss / loss - 1.0).abs() < 1e-9);
    }

    assert_eq!(calls.load(Relaxed), calls_alone);
    assert!(calls_alone >= 2 * 11 * 30);
}

#[test]
fn a_bad_row_in_one_members_share_is_the_same_error_on_all() {
    let model = fit(&options(), &data(20), Control::new()).unwrap().model;
    let mut queries = random(9, 3, 4);
    queries[(8, 0)] = f64::NAN;

    let alone = model.predict(&queries).unwrap_err().to_string();
    let refusals = on_team(3, |team| model.predict_shared(&queries, team).unwrap_err().to_string());
    assert_eq!(refusals, [alone.as_str(); 3]);
}
