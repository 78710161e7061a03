"""One module for each paper, standard or model of ours."""
