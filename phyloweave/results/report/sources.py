"""The papers that the methods paragraph can cite, by the words that cite them."""

SOURCES = {
    "Anisimova et al. 2011": "Survey of branch support methods demonstrates accuracy, power, and "
    "robustness of fast likelihood-based approximation schemes. Systematic Biology 60:685-699",
    "Criscuolo & Gascuel 2008": "Fast NJ-like algorithms to deal with incomplete distance "
    "matrices. BMC Bioinformatics 9:166",
    "Criscuolo et al. 2006": "SDM: a fast distance-based approach for (super)tree building in "
    "phylogenomics. Systematic Biology 55:740-755",
    "Desper & Gascuel 2002": "Fast and accurate phylogeny reconstruction algorithms based on the "
    "minimum-evolution principle. Journal of Computational Biology 9:687-705",
    "Felsenstein 1985": "Confidence limits on phylogenies: an approach using the bootstrap. "
    "Evolution 39:783-791",
    "Felsenstein & Churchill 1996": "A hidden Markov model approach to variation among sites in "
    "rate of evolution. Molecular Biology and Evolution 13:93-104",
    "Hartmann & Vision 2008": "Using ESTs for phylogenomics: can one accurately infer a "
    "phylogenetic tree from a gappy alignment? BMC Evolutionary Biology 8:95",
    "Jones et al. 1992": "The rapid generation of mutation data matrices from protein sequences. "
    "Computer Applications in the Biosciences 8:275-282",
    "Jukes & Cantor 1969": "Evolution of protein molecules. In Munro (ed.), Mammalian Protein "
    "Metabolism, Academic Press, 21-132",
    "Katoh & Standley 2013": "MAFFT multiple sequence alignment software version 7: improvements "
    "in performance and usability. Molecular Biology and Evolution 30:772-780",
    "Kimura 1980": "A simple method for estimating evolutionary rates of base substitutions "
    "through comparative studies of nucleotide sequences. Journal of Molecular Evolution "
    "16:111-120",
    "Kishino et al. 1990": "Maximum likelihood inference of protein phylogeny and the origin of "
    "chloroplasts. Journal of Molecular Evolution 31:151-160",
    "Lake 1994": "Reconstructing evolutionary trees from DNA and protein sequences: paralinear "
    "distances. PNAS 91:1455-1459",
    "Lartillot et al. 2016": "A mixed relaxed clock model. Philosophical Transactions of the "
    "Royal Society B 371:20150132",
    "Lassmann 2020": "Kalign 3: multiple sequence alignment of large datasets. Bioinformatics "
    "36:1928-1929",
    "Le & Gascuel 2008": "An improved general amino acid replacement matrix. Molecular Biology and "
    "Evolution 25:1307-1320",
    "Lefort et al. 2015": "FastME 2.0: a comprehensive, accurate, and fast distance-based "
    "phylogeny inference program. Molecular Biology and Evolution 32:2798-2800",
    "Lemoine et al. 2018": "Renewing Felsenstein's phylogenetic bootstrap in the era of big data. "
    "Nature 556:452-456",
    "Lewis 2001": "A likelihood approach to estimating phylogeny from discrete morphological "
    "character data. Systematic Biology 50:913-925",
    "Liu & Yu 2011": "Estimating species trees from unrooted gene trees. Systematic Biology "
    "60:661-667",
    "Minh et al. 2020": "New methods to calculate concordance factors for phylogenomic datasets. "
    "Molecular Biology and Evolution 37:2727-2733",
    "Rannala & Yang 2007": "Inferring speciation times under an episodic molecular clock. "
    "Systematic Biology 56:453-466",
    "Sayyari & Mirarab 2016": "Fast coalescent-based computation of local branch support from "
    "quartet frequencies. Molecular Biology and Evolution 33:1654-1668",
    "Sayyari & Mirarab 2018": "Testing for polytomies in phylogenetic species trees using quartet "
    "frequencies. Genes 9:132",
    "Shimodaira 2002": "An approximately unbiased test of phylogenetic tree selection. Systematic "
    "Biology 51:492-508",
    "Susko & Roger 2007": "On reduced amino acid alphabets for phylogenetic inference. Molecular "
    "Biology and Evolution 24:2139-2150",
    "Tamura & Nei 1993": "Estimation of the number of nucleotide substitutions in the control "
    "region of mitochondrial DNA in humans and chimpanzees. Molecular Biology and Evolution "
    "10:512-526",
    "Thorne et al. 1998": "Estimating the rate of evolution of the rate of molecular evolution. "
    "Molecular Biology and Evolution 15:1647-1657",
    "Vinh & von Haeseler 2005": "Shortest triplet clustering: reconstructing large phylogenies "
    "using representative sets. BMC Bioinformatics 6:92",
    "Wang et al. 2018": "Modeling site heterogeneity with posterior mean site frequency profiles "
    "accelerates accurate phylogenomic estimation. Systematic Biology 67:216-235",
    "Whelan & Goldman 2001": "A general empirical model of protein evolution derived from multiple "
    "protein families using a maximum-likelihood approach. Molecular Biology and Evolution "
    "18:691-699",
    "Willson et al. 2022": "DISCO: species tree inference using multicopy gene family tree "
    "decomposition. Systematic Biology 71:610-629",
    "Zhang & Mirarab 2022": "Weighting by gene tree uncertainty improves accuracy of quartet-based "
    "species trees. Molecular Biology and Evolution 39:msac215",
}

DOIS: dict[str, str] = {
    "Anisimova et al. 2011": "10.1093/sysbio/syr041",
    "Criscuolo & Gascuel 2008": "10.1186/1471-2105-9-166",
    "Criscuolo et al. 2006": "10.1080/10635150600969872",
    "Desper & Gascuel 2002": "10.1089/106652702761034136",
    "Felsenstein 1985": "10.1111/j.1558-5646.1985.tb00420.x",
    "Felsenstein & Churchill 1996": "10.1093/oxfordjournals.molbev.a025575",
    "Hartmann & Vision 2008": "10.1186/1471-2148-8-95",
    "Jones et al. 1992": "10.1093/bioinformatics/8.3.275",
    "Jukes & Cantor 1969": "10.1016/B978-1-4832-3211-9.50009-7",
    "Katoh & Standley 2013": "10.1093/molbev/mst010",
    "Kimura 1980": "10.1007/BF01731581",
    "Kishino et al. 1990": "10.1007/BF02109483",
    "Lake 1994": "10.1073/pnas.91.4.1455",
    "Lartillot et al. 2016": "10.1098/rstb.2015.0132",
    "Lassmann 2020": "10.1093/bioinformatics/btz795",
    "Le & Gascuel 2008": "10.1093/molbev/msn067",
    "Lefort et al. 2015": "10.1093/molbev/msv150",
    "Lemoine et al. 2018": "10.1038/s41586-018-0043-0",
    "Lewis 2001": "10.1080/106351501753462876",
    "Liu & Yu 2011": "10.1093/sysbio/syr027",
    "Minh et al. 2020": "10.1093/molbev/msaa106",
    "Rannala & Yang 2007": "10.1080/10635150701420643",
    "Sayyari & Mirarab 2016": "10.1093/molbev/msw079",
    "Sayyari & Mirarab 2018": "10.3390/genes9030132",
    "Shimodaira 2002": "10.1080/10635150290069913",
    "Susko & Roger 2007": "10.1093/molbev/msm144",
    "Tamura & Nei 1993": "10.1093/oxfordjournals.molbev.a040023",
    "Thorne et al. 1998": "10.1093/oxfordjournals.molbev.a025892",
    "Vinh & von Haeseler 2005": "10.1186/1471-2105-6-92",
    "Wang et al. 2018": "10.1093/sysbio/syx068",
    "Whelan & Goldman 2001": "10.1093/oxfordjournals.molbev.a003851",
    "Willson et al. 2022": "10.1093/sysbio/syab070",
    "Zhang & Mirarab 2022": "10.1093/molbev/msac215",
}
