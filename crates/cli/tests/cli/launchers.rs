//! Several tasks that MPI does not join must not each run the whole job.

use crate::{Folder, Outcome, smooth};

/// Runs a fit with these variables, which are written `NAME=VALUE` and split at spaces.
fn fit_with(variables: &str) -> Outcome {
    let folder = Folder::new();
    let mut command = folder.write("t.csv", smooth(10)).command("fit t.csv");
    command.envs(variables.split(' ').map(|variable| variable.split_once('=').unwrap()));
    command.output().unwrap().into()
}

#[test]
fn each_task_of_a_step_of_srun_is_refused() {
    for variables in [
        "SLURM_STEP_NUM_TASKS=4 SLURM_NTASKS=4 SLURM_PROCID=0",
        "SLURM_STEP_ID=0 SLURM_NTASKS=2 SLURM_PROCID=0",
        "SLURM_NTASKS=2 SLURM_PROCID=1",
    ] {
        fit_with(variables).ended(2, &["start one process"]);
    }
}

#[test]
#[cfg(not(feature = "mpi"))]
fn a_build_without_mpi_is_refused_under_every_launcher() {
    for variables in ["OMPI_COMM_WORLD_SIZE=2", "PMI_SIZE=3", "PMIX_RANK=1"] {
        fit_with(variables).ended(2, &["this build has no MPI"]);
    }
}

#[test]
fn one_task_in_a_larger_allocation_runs() {
    for variables in [
        "SLURM_NTASKS=16 SLURM_PROCID=0",
        "SLURM_NTASKS=16 SLURM_PROCID=0 SLURM_STEP_ID=4294967290",
        "SLURM_NTASKS=16 SLURM_PROCID=0 SLURM_STEP_ID=3 SLURM_STEP_NUM_TASKS=1",
    ] {
        fit_with(variables).ended(0, &[]);
    }
}
