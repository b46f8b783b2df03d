//! Telling from the environment that a launcher started several copies of this process.

/// The variables in which launchers give the number of tasks: those of Open MPI, MPICH, MVAPICH,
/// Slurm's `srun`, IBM's `jsrun` and Cray's PALS.
const SIZES: [&str; 6] = [
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
    "JSM_NAMESPACE_SIZE",
    "PALS_LOCAL_SIZE",
];
/// Those that give a task's number. PMIx itself sets no size, so there the tasks after the first
/// refuse, and the launcher then ends the job.
const RANKS: [&str; 4] = ["PMIX_RANK", "PMI_RANK", "SLURM_PROCID", "PALS_RANKID"];
/// Slurm's steps from this number on are its own, such as the batch script and an interactive shell.
const FIRST_SPECIAL_STEP: u64 = 0xffff_fff0;

pub fn started_several_tasks() -> bool {
    let number = |name: &str| std::env::var(name).ok()?.trim().parse::<u64>().ok();

    let has_size = SIZES.into_iter().any(|name| number(name) > Some(1));
    let has_later_rank = RANKS.into_iter().any(|name| number(name) > Some(0));

    // A batch script sees the tasks of its whole allocation, though it runs only once.
    let step = number("SLURM_STEP_ID").or(number("SLURM_STEPID"));
    let is_in_step = step.is_some_and(|step| step < FIRST_SPECIAL_STEP);
    let step_tasks = number("SLURM_STEP_NUM_TASKS").or(number("SLURM_NTASKS"));

    has_size || has_later_rank || (is_in_step && step_tasks > Some(1))
}
