//! Fits shared by a team, whose processes are played by threads.

use std::ops::ControlFlow;
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, Sender, channel};

use sketchmo::MethodName::*;
use sketchmo::linalg::Team;
use sketchmo::{BetaRule, Family, Fit, KernelRidge, Progress, Stop};

use super::kernel_ridge::exact;
use super::*;

/// A channel to and from each member. One that leaves early makes the others panic.
struct Member {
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

fn on_team<T: Send>(size: usize, job: impl Fn(&Member) -> T + Sync) -> Vec<T> {
    let (mut senders, mut receivers) = (vec![Vec::new(); size], Vec::new());
    for _ in 0..size {
        let connect = |to: &mut Vec<_>| {
            let (sender, receiver) = channel();
            to.push(sender);
            receiver
        };
        receivers.push(Mutex::new(senders.iter_mut().map(connect).collect()));
    }
    std::thread::scope(|scope| {
        let (job, ends) = (&job, senders.into_iter().zip(receivers).enumerate());
        let spawn = |(rank, (to, from))| scope.spawn(move || job(&Member { rank, to, from }));
        let members: Vec<_> = ends.map(spawn).collect();
        members.into_iter().map(|member| member.join().unwrap()).collect()
    })
}

/// Each member gets a pool of its own, as a process has.
fn fit(options: &Options, (x, y): &(Matrix, Matrix), control: Control<'_>) -> Result<Fit, Error> {
    let estimator = KernelRidge::new(Family::Rbf).gamma(0.5).options(options.clone().threads(1));
    estimator.fit_with(x, y, None, control)
}

#[test]
fn a_team_fits_the_model_of_one_process() {
    let data = data(301);
    let expected = exact((&Family::Rbf, 0.5, 1.0), (&data.0, &data.1), &data.0);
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
    let (data, options) = (data(100), options().method(Cd).block_size(4).batch_size(3));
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
