<?xml version="1.0" encoding="UTF-8"?>
<!-- The toggle switch of Gardner, Cantor and Collins (2000), with the inducer in units of its binding constant. -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="toggle_switch">
    <listOfCompartments>
      <compartment id="cell" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="U" name="LacI" compartment="cell" initialConcentration="150"
               hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="V" name="lambda CI" compartment="cell" initialConcentration="0"
               hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="IPTG" compartment="cell" initialConcentration="0"
               hasOnlySubstanceUnits="false" boundaryCondition="true" constant="true"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="alpha1" value="156.25" constant="true"/>
      <parameter id="alpha2" value="15.6" constant="true"/>
      <parameter id="beta" value="2.5" constant="true"/>
      <parameter id="eta" value="2" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="make_U" reversible="false">
        <listOfProducts><speciesReference species="U" stoichiometry="1" constant="true"/></listOfProducts>
        <listOfModifiers><modifierSpeciesReference species="V"/></listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><divide/>
              <apply><times/><ci>cell</ci><ci>alpha1</ci></apply>
              <apply><plus/><cn>1</cn><apply><power/><ci>V</ci><ci>beta</ci></apply></apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="make_V" reversible="false">
        <listOfProducts><speciesReference species="V" stoichiometry="1" constant="true"/></listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="U"/><modifierSpeciesReference species="IPTG"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><divide/>
              <apply><times/><ci>cell</ci><ci>alpha2</ci></apply>
              <apply><plus/><cn>1</cn>
                <apply><divide/><ci>U</ci>
                  <apply><power/><apply><plus/><cn>1</cn><ci>IPTG</ci></apply><ci>eta</ci></apply>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="lose_U" reversible="false">
        <listOfReactants><speciesReference species="U" stoichiometry="1" constant="true"/></listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>cell</ci><ci>U</ci></apply></math>
        </kineticLaw>
      </reaction>
      <reaction id="lose_V" reversible="false">
        <listOfReactants><speciesReference species="V" stoichiometry="1" constant="true"/></listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>cell</ci><ci>V</ci></apply></math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
