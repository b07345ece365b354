"""Virtual link embedding in multi-radio, multi-channel wireless networks.

Chen, Abdellatif, Simo Tegueu and Gayraud, MSWiM 2018. The paper's virtual link is a flow here, and equation
and algorithm numbers are the paper's.
"""
