# A nightly deployment for a work pool whose workers have phyloweave installed:
#
#   prefect worker start --pool phyloweave --type process --install-policy never --limit 1
#   PHYLOWEAVE_INPUT=s3://lab/genes PHYLOWEAVE_OUT=s3://lab/tree \
#     PHYLOWEAVE_SCHEDULER=tcp://scheduler:8786 prefect deploy --prefect-file deploy/prefect.yaml --all
name: phyloweave
pull: []  # The flow comes from the installed package.

deployments:
  - name: nightly
    description: Bring the species tree up to date with the genes.
    entrypoint: phyloweave.flows.deployment.species_tree
    work_pool:
      name: phyloweave
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    # Set no concurrency_limit, which a crash can leave taken. The output's own lease does that job.
    parameters:
      settings:  # Any option of `phyloweave run`, with _ for -.
        inputs: ["{{ $PHYLOWEAVE_INPUT }}"]
        out: "{{ $PHYLOWEAVE_OUT }}"
        scheduler: "{{ $PHYLOWEAVE_SCHEDULER }}"
        bootstrap: 100
