"""The settings of decomposition. docs/motor-units.md describes the steps that they control."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class DecompositionSettings:
    """The thresholds, lengths and limits of decomposition, in the order of its steps.

    Lengths in samples are at `sorting_fs`. A mismatch is the energy of two aligned waves'
    difference over their mean energy. An interval ratio is an interval between firings over the
    local median interval. The weights in `confidence.py` were fitted with these values.
    """

    # Dividing a contraction into segments
    max_segment_s: float = 13
    """The longest segment. A longer one would contain more drift, and take more memory."""
    segment_margin_s: float = 0.1
    """The signal added on each side of a segment, so that no potential is cut."""
    activity_frame_s: float = 0.25
    """The length of the frames in which the level of activity is measured."""
    activity_frames: int = 10
    """The number of those frames that are compared on each side of a possible boundary."""
    activity_change_ratio: float = 1.7
    """The change of activity at which a new segment starts."""

    # Filtering
    baseline_cutoff_hz: float = 5
    """The high-pass that removes the baseline from the wide-band signal."""
    sorting_fs: int = 10_000
    """The sampling rate in Hz at which spikes are sorted."""
    spike_cutoffs_hz: tuple[float, ...] = (800, 450, 250)
    """The candidate high-pass cut-offs for sorting. The one with the most clear spikes is used."""
    spike_cutoff_weights: tuple[float, ...] = (1.0, 0.9, 0.8)
    """The factor on each cut-off's count of clear spikes."""
    clear_spike_noise_sds: float = 8
    """The height of a clear spike."""
    clear_spike_spacing_samples: int = 50
    """The distance within which only the tallest clear spike is counted."""
    noise_frame_samples: int = 50
    """The length of the frames from which the noise's SD is estimated."""
    noise_frame_quantile: float = 0.25
    """The quantile of those frames' energies that is taken as noise."""
    noise_bias_factor: float = 1.1
    """The correction of the SD for using only quiet frames."""
    min_noise_share: float = 0.002
    """The lowest noise SD, as a share of the height of the tallest spikes."""

    # Clustering spikes into initial templates
    template_half_samples: int = 30
    """The length of a template on each side of its middle sample."""
    template_taper_share: float = 0.25
    """The share of a template's length that is tapered to zero."""
    cluster_spike_noise_sds: float = 4.5
    """The height that a spike needs to be clustered."""
    cluster_spike_spacing_samples: int = 24
    """The distance within which only the tallest spike is clustered."""
    max_clustered_spikes: int = 1200
    """The number of the tallest spikes that are clustered."""
    cluster_core_half_samples: int = 16
    """The part of a spike that is compared, on each side of its peak."""
    cluster_neighbours: int = 6
    """The number of nearest spikes from which a cluster's spread is measured."""
    cluster_spread_noise_ratio: float = 1.5
    """The spread that a cluster may have, as a multiple of what noise alone gives."""
    cluster_spread_energy_share: float = 0.12
    """The further spread that it may have, as a share of its spikes' energy."""
    cluster_margin_energy_share: float = 0.01
    """The margin around a cluster within which spikes join it, as a share of their energy."""
    min_unclustered_share: float = 0.7
    """The share of a spike's neighbours that must be in no cluster, for it to start one."""
    duplicate_shape_mismatch: float = 0.02
    """The mismatch below which a new shape is dropped as a duplicate."""
    max_templates: int = 30
    """The largest number of templates in a segment."""

    # Searching for firings
    clustering_rounds: int = 3
    """The number of times that the residual is clustered and searched."""
    initial_beam_width: int = 2
    """The number of sets of firings that the search keeps for each window in those rounds."""
    initial_firings_per_window: int = 2
    """The most firings in a window in those rounds. The first round allows only one."""
    max_unexplained_share: float = 0.35
    """The share of a window's energy that a fit may leave unexplained in those rounds."""
    final_passes: int = 2
    """The number of searches after all templates are known."""
    final_beam_width: int = 5
    """The number of sets of firings that the search keeps for each window in those passes."""
    final_firings_per_window: int = 5
    """The most firings in a window in those passes."""
    spike_noise_sds: float = 4.0
    """The height of a spike around which firings are searched for."""
    spike_spacing_samples: int = 12
    """The distance within which only the tallest of those spikes counts."""
    search_radius_samples: int = 26
    """The distance from a window's middle within which firings are searched for."""
    window_gap_samples: int = 8
    """The gap between the search ranges of windows that are fitted at the same time."""
    window_edge_samples: int = 10
    """A spike this near to the edge of a search range gets its own window."""
    positions_per_sample: int = 2
    """The number of firing times that are tried in each sample."""
    residual_weight_nats: float = 26.0
    """A window's cost is this times the log of its residual energy, plus its firings' penalties."""
    firing_penalty_nats: float = 6.0
    """The penalty for one firing, before its unit's rhythm is considered."""
    beam_margin_nats: float = 20.0
    """A set of firings is dropped if its cost exceeds the lowest by this much."""
    residual_floor_share: float = 0.001
    """The share of a window's energy that no template is expected to explain."""
    size_penalty_share: float = 0.4
    """The penalty for scaling a firing, as a share of the energy of the change."""
    shift_penalty_share: float = 0.02
    """The penalty for moving a firing, as a share of the energy of the change."""
    min_template_scale: float = 0.25
    """The scale at which a template must match the residual, for it to be tried."""

    # Updating and merging templates
    section_s: float = 2
    """The length of the sections of a segment that each have their own templates."""
    drift_s: float = 1.5
    """The SD of the Gaussian that weights firings by their distance from a section."""
    distant_firing_weight: float = 0.01
    """The weight added to that Gaussian, so that a section with no firings has a template."""
    min_firings: int = 6
    """The number of firings below which a template is dropped."""
    merge_mismatch: float = 0.5
    """The mismatch below which two templates may be merged."""
    merge_mismatch_after_pause: float = 0.1
    """The same for two templates that are never active at the same time."""
    merge_coincidence_share: float = 0.3
    """The coincident firings that a merge allows, as a share of those of independent units."""
    refractory_s: float = 0.025
    """Two firings within this time are coincident, as one unit rarely fires so fast."""

    # Selecting units
    satellite_share: float = 0.35
    """The share of a train's firings at a fixed lag from a larger unit that marks a satellite."""
    satellite_max_lag_s: float = 0.025
    """The longest such lag."""
    satellite_jitter_s: float = 0.0006
    """The range within which that lag may vary."""
    min_rate_hz: float = 2
    """The lowest rate of a unit. A slower train is a heartbeat or a fasciculation."""
    max_rate_hz: float = 45
    """The highest rate of a unit. A faster train is mains interference."""
    regular_interval_ratios: tuple[float, float] = (0.6, 1.55)
    """The range of regular intervals, for a train's rhythm and confidence."""
    pause_interval_ratio: float = 3.5
    """A longer interval counts as a pause, not as missed firings."""
    min_confidence: float = 0.5
    """The confidence that a unit needs to be reported."""
    min_confidence_if_dense: float = 0.8
    """The confidence that it needs in a dense pattern."""
    dense_spike_rate_hz: float = 25
    """The rate of spikes above which a pattern may be dense."""
    dense_spike_noise_sds: float = 4
    """The height of the spikes that are counted for that rate."""
    dense_spike_spacing_samples: int = 25
    """The distance within which only the tallest of them is counted."""
    dense_explained_share: float = 0.6
    """Such a pattern is dense if the high-confidence units explain less of its energy."""
    dense_turns_per_s: float = 150
    """With fewer turns, such a pattern is described as hard to separate, and not as too dense."""

    # Linking units between segments
    link_template_mismatch: float = 0.15
    """The largest mismatch of one unit's templates in two segments."""
    link_continuation_s: float = 0.5
    """That limit is doubled if one train starts within this time of the other's end."""
    link_potential_mismatch: float = 0.04
    """The largest mismatch of its wide-band potentials, which differ less between units."""
    max_link_candidates: int = 40
    """The number of most recently active units to which a train may be linked."""
    duplicate_firing_s: float = 0.001
    """Two firings of a unit within this time are one firing, found in two segments."""

    # Measuring units
    potential_half_s: float = 0.025
    """The length of an averaged potential on each side of the firing."""
    potential_baseline_share: float = 0.08
    """The share of its length, at each end, from which its baseline is taken."""
    min_measuring_fs: float = 20_000
    """Potentials are upsampled to at least this rate in Hz, to find peaks between samples."""
    onset_amplitude_share: float = 1 / 15
    """The departure from the baseline that marks onset and end, as a share of the amplitude."""
    onset_limits_mv: tuple[float, float] = (0.01, 0.02)
    """The range to which that threshold is limited."""
    min_amplitude_to_onset_ratio: float = 5
    """For a small or noisy potential, that threshold is at most its amplitude over this."""
    min_threshold_noise_sds: float = 3.5
    """The lowest threshold for onsets, phases and turns, in SDs of the average's noise."""
    onset_smoothing_ms: float = 0.5
    """The moving average that is applied before onset and end are found."""
    onset_baseline_ms: float = 35
    """The moving median that gives the baseline for onset and end."""
    quiet_gap_ms: float = 4
    """The time below the threshold that ends a potential."""
    threshold_margin: float = 0.1
    """The share by which that threshold is lowered and raised, to test a duration."""
    unstable_duration_ms: float = 3
    """The change under that test at which a duration is marked for review."""
    phase_mv: float = 0.02
    """The excursion from the baseline that counts as a phase."""
    turn_mv: float = 0.025
    """The reversal that counts as a turn of a potential."""
    pattern_turn_mv: float = 0.1
    """The reversal that counts as a turn of the interference pattern (Willison's threshold)."""
    rate_interval_ratios: tuple[float, float] = (0.4, 1.7)
    """The range of intervals from which the firing rate and its variation are measured."""
    jiggle_noise_lag_s: float = 0.02
    """The time before each firing at which the noise is measured for its jiggle."""
    jiggle_clip_quantile: float = 0.9
    """The quantile at which the firings' deviations are clipped for the jiggle."""


SETTINGS = DecompositionSettings()
